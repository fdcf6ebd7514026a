/** `inodefs check`. Its exit codes are e2fsck's. */
import type { Command } from 'commander';
import { hasCode } from '../../errors.js';
import { CHECK_EXIT, checkAndReport, type ReportOptions } from '../../terminal/check-report.js';
import { countArgument } from '../arguments.js';
import { addLocationOptions } from '../location.js';
import { reportFailure } from '../../terminal/messages.js';
import { standardOutput } from '../../terminal/standard-output.js';

export function define(program: Command): void {
  const command = program
    .command('check')
    .description('check a filesystem, and repair it on request')
    .argument('<image>', 'image file, block device or NBD address')
    .option('--repair', 'repair what is found; without it nothing is written')
    .option('--json', 'print the report as JSON')
    .option('--jobs <count>', 'most threads to scan with (default: one a processor)', countArgument)
    // A mistake in the arguments must not exit with 1, which says that the volume was repaired.
    .exitOverride(({ exitCode }) => process.exit(exitCode && CHECK_EXIT.failed))
    .addHelpText(
      'after',
      `
Exit status: 0 clean, 1 repaired, 4 faults left, 8 the check could not run.

Examples:
  inodefs check disk.img
  inodefs check --repair --partition 2 sdcard.img`,
    );
  addLocationOptions(command).action((image: string, options: ReportOptions) => {
    try {
      const status = (process.exitCode = checkAndReport(image, options));
      // A report that is lost must not read as 1, and one that its reader cuts short leaves the verdict.
      standardOutput().once(
        'error',
        (error) => (process.exitCode = hasCode(error, 'EPIPE') ? status : CHECK_EXIT.failed),
      );
    } catch (error) {
      reportFailure(error);
      process.exitCode = CHECK_EXIT.failed;
    }
  });
}
