/** Every command, in the order that `help` shows them. What is slow to load, a command imports when it runs. */
import type { ShellCommand } from './command.js';
import { ATTRIBUTE_COMMANDS } from './commands/attributes.js';
import { controlCommands } from './commands/control.js';
import { COPY_COMMANDS } from './commands/copies.js';
import { FILE_REPORTS } from './commands/file-reports.js';
import { LISTING_COMMANDS } from './commands/listings.js';
import { MAINTENANCE_COMMANDS } from './commands/maintenance.js';
import { NAME_COMMANDS } from './commands/names.js';
import { OPEN_FILE_COMMANDS } from './commands/open-files.js';
import { VOLUME_REPORTS } from './commands/volume-reports.js';

export const COMMANDS: readonly ShellCommand[] = [
  ...LISTING_COMMANDS,
  ...FILE_REPORTS,
  ...COPY_COMMANDS,
  ...NAME_COMMANDS,
  ...ATTRIBUTE_COMMANDS,
  ...OPEN_FILE_COMMANDS,
  ...VOLUME_REPORTS,
  ...MAINTENANCE_COMMANDS,
  ...controlCommands(() => COMMANDS),
];
