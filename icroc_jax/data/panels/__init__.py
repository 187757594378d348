"""A panel of many markers: its numbers, its subjects, and the rules of the programs that export one."""
