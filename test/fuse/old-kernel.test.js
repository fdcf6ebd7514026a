// The session against requests as Linux 5.4 lays them out, built here word by word.
import t from 'tap';
import { Adapter } from '../../dist/fuse/adapter.js';
import { KernelSession } from '../../dist/fuse/kernel/session.js';
import { openVolume } from '../../dist/open-volume.js';
import { assertClean, debugfs, mke2fs } from '../support/images.js';

const OPCODE = { lookup: 1, read: 15, write: 16, setxattr: 21, getxattr: 22, init: 26, mknod: 8 };
/** Every flag up to FUSE_EXPLICIT_INVAL_DATA, but for FUSE_FILE_OPS. */
const OFFERED = 0x03fffffb;
const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);

t.test('a kernel with protocol 7.31 is served in its own terms', async (t) => {
  const image = mke2fs(t, { size: '8M' });
  const volume = openVolume(image);
  const session = new KernelSession(new Adapter(volume, t.fail), () => undefined);
  function ask(operation, node, ...parts) {
    const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
    const header = words(40 + body.length, OPCODE[operation], 7, 0, node, 0, 0, 0, process.pid, 0);
    Buffer.concat([header, body]).copy(session.request.bytes);
    const length = session.handle(false);
    const reply = Buffer.from(session.reply.bytes.subarray(0, length));
    t.same(reply.subarray(0, 16), words(length, 0, 7, 0), `${operation} succeeds`);
    return reply.subarray(16);
  }

  const agreed = ask('init', 0, words(7, 31, 131_072, OFFERED));
  t.same([agreed.length, agreed.subarray(0, 12)], [64, words(7, 31, 131_072)]);
  t.equal(agreed.readUInt32LE(12) & ~OFFERED, 0, 'no flag that was not offered');

  const node = ask('mknod', 1, words(0o100644, 0, 0o22, 0), 'file\0').readUInt32LE(0);
  t.equal(ask('lookup', 1, 'file\0').readUInt32LE(0), node);
  const transfer = (length) => words(0, 0, 0, 0, length, 0, 0, 0, 0, 0);
  t.equal(ask('write', node, transfer(5), 'hello').readUInt32LE(0), 5);
  t.equal(String(ask('read', node, transfer(4096))), 'hello');
  // Later kernels put eight more bytes before the name.
  ask('setxattr', node, words(3, 0), 'user.age\0old');
  t.equal(String(ask('getxattr', node, words(100, 0), 'user.age\0')), 'old');
  volume.close();
  t.match(debugfs(image, 'cat /file'), 'hello');
  assertClean(t, image);
});
