/** `inodefs check`. Its exit codes are e2fsck's. */
import type { Command } from 'commander';
import { hasCode } from '../../errors.js';
import { checkDevice, type CheckReport } from '../../tools/check/check.js';
import { counted, describeFinding } from '../../tools/check/findings.js';
import { openImageDevice, type ImageLocation } from '../../image/image.js';
import { countArgument } from '../arguments.js';
import { addLocationOptions } from '../location.js';
import { print, reportFailure, say, warn } from '../../terminal/messages.js';
import { progressBar } from '../../terminal/progress.js';
import { standardOutput } from '../../terminal/standard-output.js';

const EXIT = { clean: 0, repaired: 1, damaged: 4, failed: 8 } as const;

interface Options extends ImageLocation {
  readonly repair?: boolean;
  readonly json?: boolean;
  readonly jobs?: number;
}

/** Returns the exit code. Throws if the check cannot run. */
export function checkAndReport(image: string, options: Options): number {
  const device = openImageDevice(image, { ...options, readOnly: !options.repair, damaged: true, warn });
  const bar = progressBar(`checking ${image}`);
  let report: CheckReport;
  try {
    report = checkDevice(device, { ...options, progress: (done, total) => bar.update(done, total) });
  } finally {
    bar.stop();
    device.close();
  }
  if (options.json) print(`${JSON.stringify(report).replace(/\p{Cc}/gu, asJsonEscape)}\n`);
  else describe(image, report, options);
  return EXIT[report.status];
}

const asJsonEscape = (character: string): string =>
  `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

function describe(
  image: string,
  { status, findings, notes, inodes, blocks }: CheckReport,
  options: Options,
): void {
  for (const finding of findings) {
    const { repair, repaired } = finding;
    const outcome = repaired
      ? repair
      : repair && !options.repair
        ? `with --repair: ${repair}`
        : 'not repaired';
    say(`${describeFinding(finding)} [${outcome}]`);
  }
  for (const note of notes) say(`note: ${note}`);
  const left = counted(findings.filter(({ repaired }) => !repaired).length, 'fault');
  const verdict = {
    clean: 'clean',
    repaired: `${counted(findings.length, 'fault')} repaired`,
    damaged:
      options.repair || !findings.some(({ repair }) => repair)
        ? `${left} left`
        : `${left}, for "inodefs check --repair"`,
  }[status];
  say(`${image}: ${verdict}; ${inodes.used}/${inodes.total} inodes, ${blocks.used}/${blocks.total} blocks`);
}

export function define(program: Command): void {
  const command = program
    .command('check')
    .description('check a filesystem, and repair it on request')
    .argument('<image>', 'image file or block device')
    .option('--repair', 'repair what is found; without it nothing is written')
    .option('--json', 'print the report as JSON')
    .option('--jobs <count>', 'most threads to scan with (default: one a processor)', countArgument)
    // A mistake in the arguments must not exit with 1, which says that the volume was repaired.
    .exitOverride(({ exitCode }) => process.exit(exitCode && EXIT.failed))
    .addHelpText(
      'after',
      `
Exit status: 0 clean, 1 repaired, 4 faults left, 8 the check could not run.

Examples:
  inodefs check disk.img
  inodefs check --repair --partition 2 sdcard.img`,
    );
  addLocationOptions(command).action((image: string, options: Options) => {
    try {
      const status = (process.exitCode = checkAndReport(image, options));
      // A report that is lost must not read as 1, and one that its reader cuts short leaves the verdict.
      standardOutput().once(
        'error',
        (error) => (process.exitCode = hasCode(error, 'EPIPE') ? status : EXIT.failed),
      );
    } catch (error) {
      reportFailure(error);
      process.exitCode = EXIT.failed;
    }
  });
}
