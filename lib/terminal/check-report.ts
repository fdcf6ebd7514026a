/** Checks an image and prints what was found, for the command and for the shell. */
import { checkDevice, type CheckReport } from '../tools/check/check.js';
import { counted, describeFinding } from '../tools/check/findings.js';
import { openImageDevice, type ImageLocation } from '../image/image.js';
import { print, say, warn, toJson } from './messages.js';
import { progressBar } from './progress.js';

/** e2fsck's exit codes. */
export const CHECK_EXIT = { clean: 0, repaired: 1, damaged: 4, failed: 8 } as const;

export interface ReportOptions extends ImageLocation {
  readonly repair?: boolean;
  readonly json?: boolean;
  readonly jobs?: number;
}

/** Returns the exit code. Throws if the check cannot run. */
export function checkAndReport(image: string, options: ReportOptions): number {
  const device = openImageDevice(image, { ...options, readOnly: !options.repair, damaged: true, warn });
  const bar = progressBar(`checking ${image}`);
  let report: CheckReport;
  try {
    report = checkDevice(device, { ...options, progress: (done, total) => bar.update(done, total) });
  } finally {
    bar.stop();
    device.close();
  }
  if (options.json) print(`${toJson(report)}\n`);
  else describe(image, report, options);
  return CHECK_EXIT[report.status];
}

function describe(
  image: string,
  { status, findings, notes, inodes, blocks }: CheckReport,
  options: ReportOptions,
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
