"""Prints a benchmark's rows as a Markdown table, each as soon as it is measured."""


def print_table(title, rows):
    print(f"\n## {title}\n")
    for number, row in enumerate(rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
        if number == 0:
            print("|---" * len(row) + "|")
