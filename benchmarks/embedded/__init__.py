"""The exported C beside Python, and what it costs on a Cortex-M4."""
