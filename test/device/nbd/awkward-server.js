// An NBD server that takes every liberty of the protocol. It carries out the requests in hand last to
// first, wants whole sectors, and saves only on a flush. usage: SOCKET FILE [POSITION OF A BAD SECTOR]
import fs from 'node:fs';
import net from 'node:net';

const [socketPath, file, badPosition] = process.argv.slice(2);
const [READ, WRITE, DISCONNECT, FLUSH] = [0, 1, 2, 3];
const [EINVAL, ENOSPC] = [22, 28];
const OPTION_GO = 7;
const disk = fs.readFileSync(file);

/** Big-endian numbers, each as [bytes, value]. */
const pack = (...fields) =>
  Buffer.from(fields.map(([size, value]) => value.toString(16).padStart(2 * size, '0')).join(''), 'hex');

function carryOut({ type, position, length, data }) {
  if (position % 512 || length % 512) return [EINVAL];
  if (type === READ) return [0, Buffer.from(disk.subarray(position, position + length))];
  if (type === FLUSH) fs.writeFileSync(file, disk);
  else if (position <= badPosition && badPosition < position + length) return [ENOSPC];
  else data.copy(disk, position);
  return [0];
}

/** Yields how many bytes it needs next. */
function* converse(socket) {
  socket.write(Buffer.concat([Buffer.from('NBDMAGICIHAVEOPT'), pack([2, 1])]));
  yield 4;
  const answer = (option, type, body = Buffer.alloc(0)) =>
    socket.write(Buffer.concat([pack([8, 0x3e889045565a9], [4, option], [4, type], [4, body.length]), body]));
  for (;;) {
    const header = yield 16;
    yield header.readUInt32BE(12);
    if (header.readUInt32BE(8) === OPTION_GO) break;
    answer(header.readUInt32BE(8), 0x80000001);
  }
  answer(OPTION_GO, 3, pack([2, 0], [8, disk.length], [2, 0x5]));
  answer(OPTION_GO, 3, pack([2, 3], [4, 512], [4, 4096], [4, 65536]));
  answer(OPTION_GO, 1);

  const held = [];
  function release() {
    for (const request of held.splice(0).reverse()) {
      const [error, data = Buffer.alloc(0)] = carryOut(request);
      socket.write(Buffer.concat([pack([4, 0x67446698], [4, error]), request.ticket, data]));
    }
  }
  for (;;) {
    const header = yield 28;
    const [type, length] = [header.readUInt16BE(6), header.readUInt32BE(24)];
    if (type === DISCONNECT) socket.end();
    const data = yield type === WRITE ? length : type === DISCONNECT ? Infinity : 0;
    const position = Number(header.readBigUInt64BE(16));
    if (held.push({ type, position, length, data, ticket: header.subarray(8, 16) }) === 1)
      setTimeout(release, 2);
  }
}

net
  .createServer((socket) => {
    const conversation = converse(socket);
    let [received, needed] = [Buffer.alloc(0), conversation.next().value];
    socket.on('error', () => socket.destroy());
    socket.on('data', (bytes) => {
      for (received = Buffer.concat([received, bytes]); received.length >= needed;) {
        const piece = received.subarray(0, needed);
        received = received.subarray(needed);
        needed = conversation.next(piece).value;
      }
    });
  })
  .listen(socketPath, () => console.log('listening'));
