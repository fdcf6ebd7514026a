/** The entry point of the process that `auto_unmount` starts once a driver has died. */
import { clearDeadMount } from '../mount-point.js';

void clearDeadMount(process.argv[2]);
