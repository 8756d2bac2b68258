"""A long span as independent calendar months, which run side by side and are kept as they finish.

1. `months` cuts the span into months, and says what each depends on.
2. `workers` runs each in a process, `month_run` is what it does there, and `month_files` keeps the result.
3. `figures` joins the finished months, and `runner` does all of this in order.
"""
