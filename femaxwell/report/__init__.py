"""What people read: charts, pages and the console."""
