"""What a worker's new Python runs."""

import gc

from cophase.processes.children import leave_interrupts_to_parent

if __name__ == "__main__":
    leave_interrupts_to_parent()
    gc.disable()  # imports make many objects, and little garbage
    from cophase.processes.worker import main

    main()
