/**
 * For a reproducible build: rids a tree of all that differs between two copies of the same files,
 * and hashes what is left, so that the volume's UUID can follow its contents.
 */
import { createHash, type Hash } from 'node:crypto';
import { addRange, type Contents, coveringRuns, entriesOf } from '../../tree.js';
import { type Observer, type Range, type TreeNode, withRanges } from '../../tree.js';

const PAGE = 4096;
const ZERO_PAGE = Buffer.alloc(PAGE);
const CHUNK_PAGES = 256;

/** Later times become `epoch`, access times follow modification times, and pages of zeros become holes. */
export async function normalize(root: TreeNode, epoch: number, observer: Observer): Promise<Buffer> {
  const hash = createHash('sha256');
  const numbers = new Map<TreeNode, number>();
  let count = 0;
  for (const { node, name } of entriesOf(root)) {
    hash.update(JSON.stringify([name, numbers.get(node)]));
    if (numbers.has(node)) continue;
    if (node.isLinked) numbers.set(node, count);
    count++;
    if (!node.mtime || node.mtime.seconds >= epoch) node.mtime = { seconds: epoch, nanoseconds: 0 };
    node.atime = undefined;
    node.contents &&= await withoutZeros(node.contents, observer, hash);
    const { mode, uid, gid, mtime, target, device, children, contents, xattrs } = node;
    const attributes = [...(xattrs?.keys() ?? [])]
      .sort()
      .map((key) => [key, xattrs!.get(key)!.toString('hex')]);
    const shape = [children?.size, contents?.size, contents?.ranges];
    hash.update(JSON.stringify([mode, uid, gid, mtime, target, device, shape, attributes]));
  }
  return hash.digest();
}

/** Reads a file through. The pages that it keeps go into `hash`. */
export async function withoutZeros(contents: Contents, observer: Observer, hash?: Hash): Promise<Contents> {
  const { size } = contents;
  const ranges: Range[] = [];
  const buffer = Buffer.allocUnsafe(Math.min(CHUNK_PAGES, Math.ceil(size / PAGE)) * PAGE);
  const reader = contents.open();
  try {
    for (const { start, length } of coveringRuns(contents.ranges, PAGE)) {
      for (
        let position = start * PAGE, end = (start + length) * PAGE;
        position < end;
        position += buffer.length
      ) {
        const chunk = buffer.subarray(0, end - position);
        reader.read(chunk, position);
        for (let at = 0; at < chunk.length; at += PAGE) {
          const page = chunk.subarray(at, at + PAGE);
          if (page.equals(ZERO_PAGE)) continue;
          hash?.update(page);
          addRange(ranges, position + at, Math.min(PAGE, size - position - at));
        }
        await observer.pause();
      }
    }
  } finally {
    reader.close();
  }
  return withRanges(contents, ranges);
}
