"""What `import bayesqns` offers: each function converts its arguments, checks them, and calls the core."""
