def write_page(lines, folder):
    raise NotImplementedError
