"""Where a study may run: a finite set of rows, or laws that fresh pools are drawn from."""
