/** Shows and changes a volume's settings. A value that is refused is refused before the first write. */
import { reasonNotToWrite } from '../../core/commits/admission.js';
import { refreshBackups } from '../../core/growth/backups.js';
import type { Steps } from '../../core/steps.js';
import type { Volume } from '../../core/volume/volume.js';
import { InodefsError } from '../../errors.js';
import { MOST_RESERVED_PERCENT } from '../mkfs/plan.js';
import { assertFitToChange } from '../relocation/survey.js';
import { unshareBlocks } from './unshare.js';
import { chooseUuid, prepareUuid } from './uuid.js';

export interface TuneOptions {
  readonly label?: string | Buffer;
  readonly uuid?: Buffer | 'random';
  /** The percentage of the blocks that only root may use. */
  readonly reserved?: number;
  /** For a volume that was opened with `allowSharing`. */
  readonly unshareBlocks?: boolean;
}

export interface Settings {
  readonly label: Buffer;
  readonly uuid: string;
  /** A percentage, to two places. */
  readonly reserved: number;
  readonly reservedBlocks: number;
  readonly sharedBlocks: boolean;
}

export function settingsOf({ superblock }: Volume): Settings {
  const { label, reservedBlocks, blockCount } = superblock;
  return {
    label: Buffer.from(label.includes(0) ? label.subarray(0, label.indexOf(0)) : label),
    uuid: superblock.uuidText,
    reserved: Number(((100 * reservedBlocks) / blockCount).toFixed(2)),
    reservedBlocks,
    sharedBlocks: superblock.has('shared_blocks'),
  };
}

export const asksForChange = ({ label, uuid, reserved, unshareBlocks }: TuneOptions): boolean =>
  (label ?? uuid ?? reserved) !== undefined || unshareBlocks === true;

/** Returns the settings as they are afterwards. With nothing to change, it writes nothing. */
export function* tune(volume: Volume, options: TuneOptions = {}): Steps<Settings> {
  if (!asksForChange(options)) return settingsOf(volume);
  const { superblock } = volume;
  const { reserved } = options;
  const label = options.label === undefined ? undefined : Buffer.from(options.label);
  if (label && (label.length > superblock.label.length || label.includes(0))) {
    throw new InodefsError('EINVAL', 'the label is longer than 16 bytes, or holds a NUL');
  }
  if (reserved !== undefined && !(reserved >= 0 && reserved <= MOST_RESERVED_PERCENT)) {
    throw new InodefsError('EINVAL', `the reserved share must be from 0 to ${MOST_RESERVED_PERCENT} percent`);
  }
  const obstacle = reasonNotToWrite(superblock, options.unshareBlocks);
  if (obstacle)
    throw new InodefsError('EROFS', `${volume.device.name} cannot be changed because ${obstacle}`);
  assertFitToChange(volume);
  const uuid = options.uuid && chooseUuid(volume, options.uuid);

  if (superblock.has('shared_blocks')) yield* unshareBlocks(volume);
  const changeUuid = uuid && prepareUuid(volume, uuid);
  volume.transact(() => {
    volume.modifySuperblock();
    if (label) superblock.label = label;
    changeUuid?.();
    if (reserved !== undefined)
      superblock.reservedBlocks = Math.floor((superblock.blockCount * reserved) / 100);
  });
  volume.writeBack();
  refreshBackups(volume);
  return settingsOf(volume);
}
