/**
 * Checks a volume, and repairs it. All repairs are first made in a draft in memory. While that is being
 * saved the volume is marked as having errors, so one that is cut short is simply run again.
 */
import { reasonNotToWrite } from '../../core/commits/admission.js';
import { Volume } from '../../core/volume/volume.js';
import type { Device } from '../../device/device.js';
import { CorruptionError, TruncationError, UnsupportedError } from '../../errors.js';

import { STATE, SUPERBLOCK_OFFSET, type Superblock } from '../../layout/superblock.js';
import { flawOfBackups, rewriteBackups } from './passes/backups.js';
import { diagnose } from './diagnosis.js';
import { describeFinding, type Finding } from './findings.js';
import { settleJournal } from './passes/journal.js';
import type { Outcome } from './passes/passes.js';
import type { ScanOptions } from './scan/threads.js';
import { superblockAt } from './superblock.js';
import { findLosses } from './truncation.js';

export interface CheckOptions extends ScanOptions {
  readonly repair?: boolean;
}

export interface CheckReport {
  /** 'damaged' if anything is still wrong on the device. */
  readonly status: 'clean' | 'repaired' | 'damaged';
  readonly findings: readonly (Finding & { readonly repaired: boolean })[];
  /** What is worth knowing, but is not damage. */
  readonly notes: readonly string[];
  readonly inodes: { readonly used: number; readonly total: number };
  readonly blocks: { readonly used: number; readonly total: number };
}

/** One repair can bring to light what only the next can mend, as a lack of room does. */
const MOST_ROUNDS = 3;

/** Throws if the check cannot run. The device stays open. */
export function checkDevice(device: Device, options: CheckOptions = {}): CheckReport {
  try {
    return checkWhole(device, options);
  } catch (error) {
    if (!(error instanceof TruncationError)) throw error;
    if (!options.repair) return checkRemains(device, error.message);
    throw new TruncationError(
      `${error.message}, so it cannot be repaired; "inodefs check" lists what is lost`,
    );
  }
}

function checkRemains(device: Device, problem: string): CheckReport {
  const volume = Volume.open(device, { readOnly: true });
  const findings: Finding[] = [{ kind: 'superblock', problem }, ...findLosses(volume)];
  return {
    status: 'damaged',
    findings: findings.map((finding) => ({ ...finding, repaired: false })),
    notes: ['only the tree was checked; "inodefs export" or "inodefs outcp -r" saves what is left of it'],
    ...usageOf(volume.superblock),
  };
}

const usageOf = ({ inodeCount, blockCount, freeInodes, freeBlocks }: Superblock) => ({
  inodes: { used: inodeCount - freeInodes, total: inodeCount },
  blocks: { used: blockCount - freeBlocks, total: blockCount },
});

function checkWhole(device: Device, options: CheckOptions): CheckReport {
  let outcome = diagnose(device, options);
  const { superblock, findings } = outcome.subject;
  const notes = [...findings.notes];
  const refusal = reasonNotToWrite(superblock, true); // A repair leaves shared blocks as they are.
  if (refusal && options.repair)
    throw new UnsupportedError(`${device.name} cannot be repaired because ${refusal}`);
  if (refusal) notes.push(`the volume was checked in part, and cannot be repaired, because ${refusal}`);
  if (superblock.state !== STATE.clean) notes.push('the volume was marked as not clean or as having errors');

  const repaired: Finding[] = [];
  for (let round = 0; options.repair && round < MOST_ROUNDS; round++) {
    const { list, blemishes } = outcome.subject.findings;
    if (!list.some(hasRepair) && !blemishes.some(hasRepair)) break;
    save(device, outcome);
    for (const finding of list.filter(hasRepair)) repaired.push(finding);
    for (const blemish of blemishes.filter(hasRepair)) notes.push(asNote(blemish, ''));
    outcome = diagnose(device, options);
  }

  const { subject } = outcome;
  const left = subject.findings.list;
  if (options.repair) mark(device, outcome);
  const blemishes = [...subject.findings.blemishes];
  const flaw = left.length === 0 && flawOfBackups(device, subject, repaired.length > 0);
  if (flaw) {
    const blemish: Finding = { kind: 'superblock', problem: flaw, repair: 'the backups rewritten' };
    if (options.repair) {
      rewriteBackups(device, subject);
      notes.push(asNote(blemish, ''));
    } else blemishes.push(blemish);
  }
  for (const blemish of blemishes) notes.push(asNote(blemish, refusal ? undefined : 'with --repair: '));
  if (options.repair && left.length === 0 && subject.orphans.size > 0) finishOrphans(device);
  return {
    status: left.length > 0 ? 'damaged' : repaired.length > 0 ? 'repaired' : 'clean',
    findings: [
      ...repaired.map((finding) => ({ ...finding, repaired: true })),
      ...left.map((finding) => ({
        ...finding,
        repair: refusal ? undefined : finding.repair,
        repaired: false,
      })),
    ],
    notes,
    ...usageOf(subject.superblock),
  };
}

const hasRepair = ({ repair }: Finding): boolean => repair !== undefined;

/** The repair is told after `lead`, and not at all without one. */
function asNote(blemish: Finding, lead: string | undefined): string {
  const { repair } = blemish;
  return describeFinding(blemish) + (repair && lead !== undefined ? ` [${lead}${repair}]` : '');
}

/** For a volume that is marked as not clean or as having errors: throws, or marks it as clean again. */
export function vouchFor(device: Device): void {
  const outcome = diagnose(device, {});
  const { list } = outcome.subject.findings;
  if (list.length === 0) return mark(device, outcome);
  const { inode, problem } = list[0];
  const example = `${inode ? `inode ${inode}: ` : ''}${problem}${list.length > 1 ? `, and ${list.length - 1} more` : ''}`;
  throw new CorruptionError(`${device.name} is damaged (${example})`);
}

function save(device: Device, outcome: Outcome): void {
  mark(device, outcome);
  outcome.subject.draft.save(device);
}

/** Replays the journal and records the verdict in the superblock, unless it says so already. */
function mark(device: Device, { subject, journal }: Outcome): void {
  const { superblock, findings } = subject;
  if (journal) settleJournal(journal);

  superblock.state = findings.list.length > 0 ? STATE.errors : STATE.clean;
  superblock.seal();
  if (superblock.bytes.equals(superblockAt(device).bytes)) return;
  superblock.checkTime = superblock.writeTime = subject.now.seconds;
  superblock.mountCount = 0;
  superblock.seal();
  device.write([superblock.bytes], SUPERBLOCK_OFFSET);
  device.flush();
}

/** The core does that whenever it opens a volume for writing. */
function finishOrphans(device: Device): void {
  const { name, size, readOnly } = device;
  const [read, write, flush] = [
    device.read.bind(device),
    device.write.bind(device),
    device.flush.bind(device),
  ];
  Volume.open({ name, size, readOnly, read, write, flush, discard: () => false, close() {} }).close();
}
