"""What people look at: tables, figures and the report. Matplotlib and Jinja load on first use."""
