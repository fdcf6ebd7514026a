/** Reads a directory of the host into a tree. Only the top may be reached through a symlink. */
import fs from 'node:fs';
import { closing } from '../../../device/device.js';
import { CLAIM_FOLDER } from '../../../device/locks/claims.js';
import { FILE_TYPE } from '../../../layout/inodes/inode.js';
import {
  canReadXattrs,
  deviceOf,
  readXattrs,
  seekInFile,
  timestampOf,
  withFakedStatus,
} from '../../host-files.js';
import { withoutZeros } from '../fingerprint.js';
import { hostPath, HostReader } from './host-reader.js';
import { concerning, type Contents, type Observer, quoted } from '../../../tree.js';
import { type Range, type TreeNode, typeOfNode } from '../../../tree.js';

const SECTOR = 512;

/** `image` is left out, if it is a regular file in the directory. `linked` gathers files with several names. */
export async function readDirectory(
  top: string,
  image: fs.BigIntStats | undefined,
  linked: Map<string, TreeNode>,
  observer: Observer,
) {
  if (!canReadXattrs()) {
    observer.warn(
      'extended attributes, ACLs and capabilities are left out: reading them needs 64-bit Linux and the ' +
        'koffi package. A tar made with --xattrs keeps them',
    );
  }
  const topPath = Buffer.from(top.endsWith('/') ? top : `${top}/`).toString('latin1');
  const root = await describe(topPath, statusOf(topPath), observer);
  const pending = [{ prefix: topPath, directory: root }];
  for (let next; (next = pending.pop());) {
    for (const name of fs.readdirSync(hostPath(next.prefix), 'latin1')) {
      if (CLAIM_FOLDER.test(name)) continue;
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

function statusOf(path: string): fs.BigIntStats {
  const name = hostPath(path);
  return withFakedStatus(name, fs.lstatSync(name, { bigint: true }));
}

async function describe(path: string, status: fs.BigIntStats, observer: Observer): Promise<TreeNode> {
  const node: TreeNode = {
    mode: Number(status.mode),
    uid: Number(status.uid),
    gid: Number(status.gid),
    mtime: timestampOf(status.mtimeNs),
    atime: timestampOf(status.atimeNs),
  };
  try {
    node.xattrs = readXattrs(path);
  } catch (error) {
    throw concerning(quoted(path), error);
  }
  const type = typeOfNode(node);
  if (type === FILE_TYPE.directory) node.children = new Map();
  if (type === FILE_TYPE.symlink) node.target = fs.readlinkSync(hostPath(path), 'latin1');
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
    readonly hostPath: string,
    readonly size: number,
    readonly ranges: readonly Range[],
  ) {}

  /** Undefined if the host cannot tell where they are. */
  withHoles(): Contents | undefined {
    const { size } = this;
    const ranges: Range[] = [];
    return closing(this.open(), ({ descriptor }) => {
      for (let end: number | undefined = 0; end < size;) {
        const start = seekInFile(descriptor, end, size, 'data');
        if (start === size) break;
        end = start === undefined ? undefined : seekInFile(descriptor, start, size, 'hole');
        if (start === undefined || end === undefined || end <= start) return undefined;
        ranges.push({ start, length: end - start });
      }
      return new HostContents(this.hostPath, size, ranges);
    });
  }

  open(): HostReader {
    return new HostReader(this.hostPath, this.size);
  }
}
