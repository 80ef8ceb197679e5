"""The rules that warn of a wrong number. Each gives ``Diagnostic``s for the cases that it knows."""
