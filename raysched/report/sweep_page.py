def write_sweep_page(out):
    pass
