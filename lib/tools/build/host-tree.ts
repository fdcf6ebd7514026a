/** Reads a directory of the host into a tree. Only the top may be reached through a symlink. */
import fs from 'node:fs';
import { InodefsError } from '../../errors.js';
import { FILE_TYPE } from '../../layout/inode.js';
import { canReadXattrs, deviceOf, readXattrs, seekInFile, timestampOf } from '../host-files.js';
import { withoutZeros } from './fingerprint.js';
import { bytesOf, concerning, type Contents, type Observer, quoted } from './tree.js';
import { type Range, type Reader, type TreeNode, typeOfNode } from './tree.js';

const { O_RDONLY, O_NOFOLLOW, O_NONBLOCK } = fs.constants;
/** In case the file has become a symlink or a FIFO since it was listed. */
const OPEN_FLAGS = O_RDONLY | O_NOFOLLOW | O_NONBLOCK;
const SECTOR = 512;

/** `image` is left out, if it is a regular file in the directory. */
export async function readDirectory(top: string, image: fs.BigIntStats | undefined, observer: Observer) {
  if (!canReadXattrs()) {
    observer.warn(
      'extended attributes, ACLs and capabilities are left out: reading them needs 64-bit Linux and the ' +
        'koffi package. A tar made with --xattrs keeps them',
    );
  }
  const topPath = Buffer.from(top.endsWith('/') ? top : `${top}/`).toString('latin1');
  const root = await describe(topPath, statusOf(topPath), observer);
  const linked = new Map<string, TreeNode>();
  const pending = [{ prefix: topPath, directory: root }];
  for (let next; (next = pending.pop());) {
    for (const name of fs.readdirSync(bytesOf(next.prefix), 'latin1')) {
      const path = next.prefix + name;
      const status = statusOf(path);
      if (status.ino === image?.ino && status.dev === image.dev && status.isFile()) {
        observer.warn(`skipped ${quoted(path)}: the image itself`);
        continue;
      }
      const identity = status.nlink > 1 && !status.isDirectory() ? `${status.dev}:${status.ino}` : undefined;
      const node = (identity && linked.get(identity)) || (await describe(path, status, observer));
      if (identity) linked.set(identity, node);
      next.directory.children!.set(name, node);
      if (node.children) pending.push({ prefix: `${path}/`, directory: node });
      await observer.pause();
    }
  }
  return root;
}

const statusOf = (path: string) => fs.lstatSync(bytesOf(path), { bigint: true });

async function describe(path: string, status: fs.BigIntStats, observer: Observer): Promise<TreeNode> {
  const node: TreeNode = {
    mode: Number(status.mode),
    uid: Number(status.uid),
    gid: Number(status.gid),
    mtime: timestampOf(status.mtimeNs),
    atime: timestampOf(status.atimeNs),
  };
  try {
    node.xattrs = readXattrs(bytesOf(path));
  } catch (error) {
    throw concerning(quoted(path), error);
  }
  const type = typeOfNode(node);
  if (type === FILE_TYPE.directory) node.children = new Map();
  if (type === FILE_TYPE.symlink) node.target = fs.readlinkSync(bytesOf(path), 'latin1');
  if (type === FILE_TYPE.block || type === FILE_TYPE.character) node.device = deviceOf(status);
  if (type !== FILE_TYPE.file) return node;
  const size = Number(status.size);
  const dense = new HostContents(path, size, size > 0 ? [{ start: 0, length: size }] : []);
  if (Number(status.blocks) * SECTOR >= size) node.contents = dense;
  else node.contents = dense.withHoles() ?? (await withoutZeros(dense, observer));
  return node;
}

class HostContents implements Contents {
  constructor(
    private readonly path: string,
    readonly size: number,
    readonly ranges: readonly Range[],
  ) {}

  /** Undefined if the host cannot tell where they are. */
  withHoles(): Contents | undefined {
    const { path, size } = this;
    const descriptor = fs.openSync(bytesOf(path), OPEN_FLAGS);
    const ranges: Range[] = [];
    try {
      for (let end: number | undefined = 0; end < size;) {
        const start = seekInFile(descriptor, end, size, 'data');
        if (start === size) break;
        end = start === undefined ? undefined : seekInFile(descriptor, start, size, 'hole');
        if (start === undefined || end === undefined || end <= start) return undefined;
        ranges.push({ start, length: end - start });
      }
      return new HostContents(path, size, ranges);
    } finally {
      fs.closeSync(descriptor);
    }
  }

  open(): Reader {
    const descriptor = fs.openSync(bytesOf(this.path), OPEN_FLAGS);
    const read = (target: Buffer, position: number): void => {
      const expected = Math.max(0, Math.min(target.length, this.size - position));
      let done = 0;
      for (let count = 1; done < expected && count > 0; done += count) {
        count = fs.readSync(descriptor, target, done, target.length - done, position + done);
      }
      if (done !== expected) throw new InodefsError('EIO', 'it changed its size during the build');
      target.fill(0, done);
    };
    return { read, close: () => fs.closeSync(descriptor) };
  }
}
