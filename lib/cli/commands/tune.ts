/** `inodefs tune`. */
import type { Command } from 'commander';
import type { ImageLocation } from '../../image/image.js';
import { openVolume } from '../../open-volume.js';
import { bytesOf, textOf } from '../../shell/text.js';
import { print, say, toJson } from '../../terminal/messages.js';
import { parseUuid } from '../../tools/mkfs/options.js';
import { asksForChange, type Settings, tune, type TuneOptions } from '../../tools/tune/tune.js';
import { argumentBy, percentArgument } from '../arguments.js';
import { imageCommand } from '../location.js';
import { maintain } from '../maintenance.js';

const EXAMPLES = `
Examples:
  inodefs tune disk.img
  inodefs tune copy.img --uuid random --label backup
  inodefs tune system.img --unshare-blocks`;

const uuidArgument = argumentBy((text) => (text === 'random' ? text : parseUuid(text)));

function show(settings: Settings, json: boolean): void {
  const { uuid, reserved, reservedBlocks, sharedBlocks } = settings;
  const label = textOf(settings.label);
  if (json) return print(`${toJson({ ...settings, label })}\n`);
  say(`label: ${label}`);
  say(`uuid: ${uuid}`);
  say(`reserved: ${reserved}% (${reservedBlocks} blocks)`);
  say(`shared blocks: ${sharedBlocks ? 'yes' : 'no'}`);
}

async function run(image: string, options: TuneOptions & ImageLocation & { json?: true }): Promise<void> {
  let settings = undefined as Settings | undefined;
  await maintain(
    image,
    { ...options, readOnly: !asksForChange(options) },
    'tuning',
    function* (volume) {
      settings = yield* tune(volume, options);
      return [];
    },
    // The tool itself refuses any other change while blocks are shared.
    (path, given) => openVolume(path, { ...given, allowSharing: true }),
  );
  if (settings) show(settings, options.json === true);
}

export function define(program: Command): void {
  imageCommand(program, 'tune', 'show or change the label, UUID and reserve of an unmounted filesystem')
    .option('--label <label>', 'volume label, up to 16 bytes', bytesOf)
    .option('--uuid <uuid>', 'volume UUID, or "random"', uuidArgument)
    .option('--reserved <percent>', 'share of the blocks that only root may use', percentArgument)
    .option('--unshare-blocks', 'make an Android image with shared_blocks writable, growing it if need be')
    .option('--json', 'print JSON')
    .addHelpText('after', EXAMPLES)
    .action(run);
}
