/** The tools that change an unmounted volume. Each loads its code when it is first called. */
import { types } from 'node:util';
import type { Device } from '../../device/device.js';
import type { ImageOptions } from '../../image/image.js';
import { openVolumeOn } from '../../open-volume.js';
import { parseUuid } from '../../tools/mkfs/options.js';
import { booleanArgument, integerArgument, pathArgument } from '../arguments.js';
import { withImageErrors } from '../errors.js';
import { hostPathArgument, numberArgument, optional, textArgument } from '../image-arguments.js';
import { openMemoryImage } from '../memory-image.js';
import { openSource } from '../source.js';
import type {
  DefragmentOptions,
  DefragmentResult,
  ImageSource,
  ResizeOptions,
  ResizeResult,
  Size,
  ToolOptions,
  TuneOptions,
  TuneResult,
} from '../types.js';
import { runTool, toolArguments } from './run.js';

/** Puts each file in as few extents as possible. */
export function defragment(image: ImageSource, options?: DefragmentOptions): Promise<DefragmentResult> {
  return withImageErrors(async () => {
    const tool = toolArguments(options, ['path', 'compact', 'dryRun']);
    const path = optional(tool.options, 'path', pathArgument);
    const [compact, dryRun] = ['compact', 'dryRun'].map((name) => booleanArgument(tool.options[name], name));
    const { defragment, inodesAt } = await import('../../tools/defrag/defragment.js');
    const settings = { ...tool.location, readOnly: dryRun, warn: tool.warn };
    const volume = openVolumeOn(openSource(image, settings), settings);
    function* steps() {
      const inodes = path && inodesAt(volume, path);
      const { before, after, movedBlocks } = yield* defragment(volume, { inodes, compact, dryRun });
      return { before, after, movedBlocks };
    }
    return runTool(volume, steps(), tool);
  });
}

/** `size` may also be '+600M' for so much more, 'min', or 'fill' for all the room that there is. */
export function resize(image: ImageSource, size: Size, options?: ResizeOptions): Promise<ResizeResult> {
  return withImageErrors(async () => {
    const tool = toolArguments(options, ['disk']);
    const disk = booleanArgument(tool.options.disk, 'disk');
    const { parseTarget, resize, sizeOf } = await import('../../tools/resize/resize.js');
    const { resizeDisk } = await import('../../tools/resize/disk.js');
    const target =
      typeof size !== 'string'
        ? integerArgument(size, 'size')
        : size === 'min'
          ? 'minimum'
          : size === 'fill'
            ? size
            : parseTarget(size);
    const settings = { ...tool.location, warn: tool.warn };
    const volume = openVolumeOn(
      disk ? await openDisk(image, settings) : openSource(image, settings),
      settings,
    );
    function* steps() {
      yield* (disk ? resizeDisk : resize)(volume, target);
      const { freeBlocks, inodes } = volume.statfs();
      return { size: sizeOf(volume), freeBytes: freeBlocks * volume.blockSize, inodes };
    }
    return runTool(volume, steps(), tool);
  });
}

async function openDisk(image: unknown, options: ImageOptions): Promise<Device> {
  const { lastPartitionOf, openLastPartition } = await import('../../image/editing/last-partition.js');
  if (!types.isUint8Array(image)) return openLastPartition(hostPathArgument(image, 'image'), options);
  const disk = openMemoryImage(image, false, () => undefined);
  try {
    return lastPartitionOf(disk, options);
  } catch (error) {
    disk.close();
    throw error;
  }
}

/** Gives the free blocks back to the host. In memory, they become zeros. */
export function trim(image: ImageSource, options?: ToolOptions): Promise<{ trimmedBytes: number }> {
  return withImageErrors(async () => {
    const tool = toolArguments(options);
    const { trim } = await import('../../tools/trim/trim.js');
    const settings = { ...tool.location, warn: tool.warn };
    const volume = openVolumeOn(openSource(image, settings), settings);
    return { trimmedBytes: await runTool(volume, trim(volume), tool) };
  });
}

/** Gives the settings as they are afterwards. With nothing to change, it only reads. */
export function tune(image: ImageSource, options?: TuneOptions): Promise<TuneResult> {
  return withImageErrors(async () => {
    const tool = toolArguments(options, ['label', 'uuid', 'reserved', 'unshareBlocks']);
    const changes = {
      label: optional(tool.options, 'label', textArgument),
      uuid: optional(tool.options, 'uuid', (value, name) =>
        value === 'random' ? ('random' as const) : parseUuid(textArgument(value, name)),
      ),
      reserved: optional(tool.options, 'reserved', numberArgument),
      unshareBlocks: booleanArgument(tool.options.unshareBlocks, 'unshareBlocks'),
    };
    const { asksForChange, tune } = await import('../../tools/tune/tune.js');
    const settings = {
      ...tool.location,
      readOnly: !asksForChange(changes),
      allowSharing: true,
      warn: tool.warn,
    };
    const volume = openVolumeOn(openSource(image, settings), settings);
    const result = await runTool(volume, tune(volume, changes), tool);
    return { ...result, label: result.label.toString() };
  });
}
