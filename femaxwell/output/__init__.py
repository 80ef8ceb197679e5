"""The files of a run: tables, fields for ParaView, checkpoints and the report."""
