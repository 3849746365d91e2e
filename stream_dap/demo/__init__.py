"""What `stream-dap dev` runs beside the worker."""
