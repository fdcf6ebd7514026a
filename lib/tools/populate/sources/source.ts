/** Turns what the user named into a tree: one directory or tar as it is, or several as layers. */
import fs from 'node:fs';
import { impliedDirectory, type Observer, type TreeNode } from '../../../tree.js';
import { demand } from '../../mkfs/options.js';
import { DirectoryReader } from '../host/directory.js';
import type { Helper } from '../host/helper.js';
import type { ImageChoice } from '../oci/choice.js';
import { openLayers } from '../oci/layers.js';
import { Archives, reading } from './archives.js';
import type { Room } from './overflow.js';
import { overlay } from './overlay.js';
import { readTar } from './tar-tree.js';

/** The path of a directory or a tar, or the bytes of a tar. A tar may be compressed. */
export type Source = string | AsyncIterable<Uint8Array>;

export interface Sources extends ImageChoice {
  /** Several are layers, the lowest first. */
  from?: Source | readonly Source[];
  /** An OCI layout or what `docker save` writes. Its layers lie below those of `from`. */
  fromOci?: Source;
}

/** The tree's file data can be read until `use` is done. */
export async function withTree<T>(
  { from = [], fromOci, ref, platform }: Sources,
  { image, room, helper }: { image: string | undefined; room: Room | undefined; helper: Helper },
  observer: Observer,
  use: (root: TreeNode) => Promise<T>,
): Promise<T> {
  const sources = [from].flat();
  const imageStatus =
    image === undefined ? undefined : fs.statSync(image, { bigint: true, throwIfNoEntry: false });
  const all = fromOci === undefined ? sources : [fromOci, ...sources];
  const directories = new Set(all.filter((source) => isDirectory(source, imageStatus)));
  const streams = all.filter((source) => typeof source !== 'string');
  demand(new Set(streams).size === streams.length, 'the input can be read only once');

  const archives = new Archives(image, observer);
  const host = new DirectoryReader(imageStatus, helper, observer);
  const read = async (source: Source, room: Room | undefined, lower?: TreeNode): Promise<TreeNode> =>
    typeof source === 'string' && directories.has(source)
      ? host.read(source)
      : readTar(await archives.open(source, room), observer, lower);
  try {
    if (fromOci === undefined && sources.length === 1) return await use(await read(sources[0], room));
    const root = impliedDirectory();
    const below =
      fromOci === undefined ? [] : await openLayers(fromOci, { ref, platform }, archives, observer);
    const layers = [
      ...below.map((open) => async (room?: Room) => readTar(await open(room), observer, root)),
      ...sources.map((source) => (room?: Room) => read(source, room, root)),
    ];
    for (const layer of layers) {
      // Only the top layer must fit: what any other holds may yet be removed.
      overlay(root, await layer(layer === layers.at(-1) ? room : undefined), observer);
    }
    return await use(root);
  } finally {
    archives.close();
  }
}

/** Refuses a source that is missing, or is the image. */
function isDirectory(source: Source, image: fs.BigIntStats | undefined): boolean {
  if (typeof source !== 'string') return false;
  const status = reading(source, () => fs.statSync(source, { bigint: true }));
  const isImage = status.dev === image?.dev && status.ino === image.ino;
  demand(!isImage, `${source} cannot be both the image and its source`);
  return status.isDirectory();
}
