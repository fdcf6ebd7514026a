/** An image's files as a stream. The image is open from the first read until the stream ends or is destroyed. */
import { addAbortSignal, Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { InodefsError } from '../../errors.js';
import { openVolumeOn } from '../../open-volume.js';
import { pathArgument } from '../arguments.js';
import { imageError } from '../errors.js';
import { openSource } from '../source.js';
import type { ExportOptions, ImageSource } from '../types.js';
import { toolArguments, type ToolArguments } from './run.js';

/** Nothing is read twice. */
const CACHE_BYTES = 2 ** 24;

/** A pax tar of a directory's contents, or of one file. Every failure is the stream's. */
export function exportTar(image: ImageSource, options?: ExportOptions): Readable {
  let tool: ToolArguments;
  try {
    tool = toolArguments(options, ['path']);
  } catch (error) {
    return new Readable().destroy(imageError(error) as Error);
  }
  // With nothing read ahead, a failure at the end costs the reader no data.
  const stream = Readable.from(chunksOf(image, tool), { objectMode: false, highWaterMark: 0 });
  return tool.signal ? addAbortSignal(tool.signal, stream) : stream;
}

async function* chunksOf(
  image: unknown,
  { options, location, warn, progress }: ToolArguments,
): AsyncGenerator<Buffer> {
  try {
    const path = pathArgument(options.path ?? '/');
    const { exportTar } = await import('../../tools/export/export.js');
    const settings = { ...location, readOnly: true, cacheBytes: CACHE_BYTES, warn };
    const volume = openVolumeOn(openSource(image, settings), settings);
    let [done, omissions] = [0, 0];
    const omit = (message: string): void => {
      omissions++;
      warn(message);
    };
    try {
      // The tar's size is known only at its end. Until then the bytes in use stand in for it.
      const used = (volume.geometry.blockCount - volume.statfs().freeBlocks) * volume.blockSize;
      for (const chunk of exportTar(volume, path, warn, omit)) {
        yield Buffer.from(chunk);
        done += chunk.length;
        progress(done, Math.max(done, used));
        await setImmediate();
      }
    } finally {
      volume.close();
    }
    progress(done, done);
    if (omissions > 0) throw new InodefsError('EIO', `the tar lacks what ${omissions} of the warnings name`);
  } catch (error) {
    throw imageError(error);
  }
}
