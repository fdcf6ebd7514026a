/** Reads directories of the host into trees. Only the top may be reached through a symlink. */
import fs from 'node:fs';
import { CLAIM_FOLDER } from '../../../device/locks/claims.js';
import { FILE_TYPE } from '../../../layout/inodes/inode.js';
import { concerning, FileNode, type Observer, quoted, type TreeNode, typeOfNode } from '../../../tree.js';
import {
  canReadXattrs,
  deviceOf,
  mayBeFaked,
  readXattrs,
  timestampOf,
  withFakedStatus,
} from '../../host-files.js';
import { withoutZeros } from '../fingerprint.js';
import { FileList, RECORD } from './batches.js';
import { HostContents } from './contents.js';
import type { Helper } from './helper.js';
import { hostPath } from './reader.js';

const SECTOR = 512;
const BATCH_FILES = 512;
const BATCHES_IN_FLIGHT = 8;

interface Directory {
  /** Ends in a slash. */
  readonly path: string;
  readonly children: Map<string, TreeNode>;
}

/** Names whose status has been asked for. */
interface Listing {
  readonly directories: Directory[];
  readonly names: string[];
  readonly records: Int32Array;
}

export class DirectoryReader {
  /** Files with several names, by device and inode. */
  private readonly linked = new Map<string, TreeNode>();
  private readonly unlisted: Directory[] = [];
  private current: { readonly directory: Directory; readonly names: string[] } | undefined;

  /** `image` is left out, if it is a regular file in a directory. */
  constructor(
    private readonly image: fs.BigIntStats | undefined,
    private readonly helper: Helper,
    private readonly observer: Observer,
  ) {}

  async read(top: string): Promise<TreeNode> {
    if (!canReadXattrs()) {
      this.observer.warn(
        'extended attributes, ACLs and capabilities are left out: reading them needs 64-bit Linux and the ' +
          'koffi package. A tar made with --xattrs keeps them',
      );
    }
    const path = Buffer.from(top.endsWith('/') ? top : `${top}/`).toString('latin1');
    const root = await this.describe(path, '', statusOf(path));
    this.unlisted.push({ path, children: root.children! });
    for (const listings: Listing[] = []; ; await this.observer.pause()) {
      for (let next; listings.length < BATCHES_IN_FLIGHT && (next = this.list());) listings.push(next);
      if (listings.length === 0) return root;
      if (!mayBeFaked) this.helper.finishOldest();
      const listing = listings.shift()!;
      for (const index of this.addPlainFiles(listing))
        await this.add(listing.directories[index], listing.names[index]);
    }
  }

  /** Undefined if no more names are known yet. */
  private list(): Listing | undefined {
    const [directories, names, files]: [Directory[], string[], FileList] = [[], [], new FileList()];
    while (names.length < BATCH_FILES) {
      const name = this.current?.names.pop();
      if (name === undefined) {
        const directory = this.unlisted.pop();
        if (!directory) break;
        this.current = { directory, names: fs.readdirSync(hostPath(directory.path), 'latin1').reverse() };
      } else if (!CLAIM_FOLDER.test(name)) {
        directories.push(this.current!.directory);
        names.push(name);
        files.add(this.current!.directory.path, name);
      }
    }
    if (names.length === 0) return undefined;
    const records = new Int32Array(
      new SharedArrayBuffer(names.length * RECORD.words * Int32Array.BYTES_PER_ELEMENT),
    );
    if (!mayBeFaked) this.helper.offer({ files: String(files), records }, files.count);
    return { directories, names, records };
  }

  /** Returns the indexes of the other names. */
  private addPlainFiles({ directories, names, records }: Listing): number[] {
    const imageInode = this.image && Number(BigInt.asIntN(32, this.image.ino));
    const timeAt = (at: number) => ({ seconds: records[at], nanoseconds: records[at + 1] });
    const others: number[] = [];
    for (let index = 0, at = 0; index < names.length; index++, at += RECORD.words) {
      const mode = records[at + RECORD.mode];
      if (mode === 0 || records[at + RECORD.inode] === imageInode) {
        others.push(index);
        continue;
      }
      const { path, children } = directories[index];
      const status = {
        mode,
        uid: records[at + RECORD.uid] >>> 0,
        gid: records[at + RECORD.gid] >>> 0,
        mtime: timeAt(at + RECORD.mtime),
        atime: timeAt(at + RECORD.atime),
      };
      children.set(
        names[index],
        new FileNode(status, new HostContents(path, names[index], records[at + RECORD.size])),
      );
    }
    return others;
  }

  private async add(directory: Directory, name: string): Promise<void> {
    const { image, linked } = this;
    const path = directory.path + name;
    const status = statusOf(path);
    if (status.ino === image?.ino && status.dev === image.dev && status.isFile()) {
      return this.observer.warn(`skipped ${quoted(path)}: the image itself`);
    }
    const identity = status.nlink > 1 && !status.isDirectory() ? `${status.dev}:${status.ino}` : undefined;
    const known = identity === undefined ? undefined : linked.get(identity);
    const node = known ?? (await this.describe(directory.path, name, status));
    if (known) known.isLinked = true;
    else if (identity) linked.set(identity, node);
    directory.children.set(name, node);
    if (node.children) this.unlisted.push({ path: `${path}/`, children: node.children });
  }

  private async describe(directory: string, name: string, status: fs.BigIntStats): Promise<TreeNode> {
    const path = directory + name;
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
    const dense = new HostContents(directory, name, Number(status.size));
    if (Number(status.blocks) * SECTOR >= dense.size) return new FileNode(node, dense);
    return new FileNode(node, dense.withHoles() ?? (await withoutZeros(dense, this.observer)));
  }
}

function statusOf(path: string): fs.BigIntStats {
  const name = hostPath(path);
  return withFakedStatus(name, fs.lstatSync(name, { bigint: true }));
}
