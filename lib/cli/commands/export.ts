/** `inodefs export`. */
import fs from 'node:fs';
import type { Command } from 'commander';
import { hostFailure } from '../../device/file-device.js';
import { hasCode } from '../../errors.js';
import { exportTar } from '../../tools/export/export.js';
import { openVolume } from '../../open-volume.js';
import { type ImageLocation } from '../../image/image.js';
import { demand } from '../../tools/mkfs/options.js';
import { imageCommand } from '../location.js';
import { CLOSED_PIPE_STATUS, warn } from '../../terminal/messages.js';
import { STANDARD_OUTPUT, standardOutput } from '../../terminal/standard-output.js';
import { bytesOf } from '../../shell/text.js';

function write(chunk: Buffer): Promise<void> {
  return new Promise((resolve, reject) =>
    standardOutput().write(chunk, (error) => (error ? reject(error) : resolve())),
  );
}

function omit(message: string): void {
  warn(message);
  process.exitCode = 1;
}

async function run(image: string, path: string, location: ImageLocation): Promise<void> {
  demand(!process.stdout.isTTY, 'will not write a tar to a terminal; redirect it to a file or a pipe');
  const volume = openVolume(image, { ...location, readOnly: true, cacheBytes: 2 ** 24, warn });
  standardOutput().on('error', () => {}); // The write's callback hears of it.
  try {
    const [output, input] = [fs.fstatSync(STANDARD_OUTPUT), fs.statSync(image, { throwIfNoEntry: false })];
    demand(
      output.dev !== input?.dev || output.ino !== input.ino,
      `will not write the tar into ${image} itself`,
    );
    for (const chunk of exportTar(volume, bytesOf(path), warn, omit)) await write(chunk);
  } catch (error) {
    if (!hasCode(error, 'EPIPE')) throw hostFailure('cannot write the tar', error);
    process.exitCode = CLOSED_PIPE_STATUS;
  } finally {
    volume.close();
  }
}

export function define(program: Command): void {
  imageCommand(program, 'export', 'write the files of an image to standard output, as a tar')
    .argument('[path]', 'a directory, whose contents are written, or a file', '/')
    .addHelpText(
      'after',
      `
Examples:
  inodefs export root.img > root.tar
  inodefs export sdcard.img /etc --partition 2 | tar -x -C etc`,
    )
    .action(run);
}
