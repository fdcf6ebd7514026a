/** From a saved container image to the tars of its layers. No member is read before its digest is verified. */
import type { Observer } from '../../../tree.js';
import type { Archive, Archives } from '../sources/archives.js';
import type { Room } from '../sources/overflow.js';
import { chooseImage, type ImageChoice } from './choice.js';
import { listImages } from './images.js';
import { Store } from './store.js';

/** For each layer, the lowest first, a function that opens it. */
export async function openLayers(
  source: string | AsyncIterable<Uint8Array>,
  choice: ImageChoice,
  archives: Archives,
  observer: Observer,
): Promise<((room?: Room) => Promise<Archive>)[]> {
  const store = await Store.open(source, archives, observer);
  const { layers, tarDigests } = chooseImage(store.name, await listImages(store), choice);
  return layers.map((layer, index) => async (room) => {
    const isPath = typeof layer === 'string';
    const archive = await archives.unpack(isPath ? store.get(layer) : await store.blob(layer), room);
    const digest = tarDigests[index];
    if (isPath || (digest !== undefined && digest !== layer.digest)) await store.verify(archive.file, digest);
    return archive;
  });
}
