/** Standard input, and the other pipes that the caller has handed over, as sources of a one-shot copy. */
import fs from 'node:fs';
import type { Readable } from 'node:stream';

export type Input = AsyncIterator<Buffer, undefined>;

const READ_AHEAD_BYTES = 64 * 2 ** 20;
const INHERITED = /^\/(dev\/stdin|(dev|proc\/self)\/fd\/\d+)$/;

/**
 * Reads well ahead before it resolves, and so before the image is locked. The pipeline's first command may be
 * reading the same image: locked out, it would send nothing, and that nothing would replace the file.
 */
export async function openInputs(sources: string[], followsLinks: boolean): Promise<Map<string, Input>> {
  const inputs = new Map<string, Input>();
  for (const source of new Set(sources)) {
    const stream = source === '-' ? standardInput() : followsLinks && (await inheritedPipe(source));
    if (stream) inputs.set(source, await readAhead(stream));
  }
  return inputs;
}

function standardInput(): Readable {
  const status = fs.fstatSync(0);
  // To Node, these two are empty.
  return status.isDirectory() || status.isBlockDevice() ? fs.createReadStream('', { fd: 0 }) : process.stdin;
}

async function inheritedPipe(path: string): Promise<Readable | undefined> {
  if (!INHERITED.test(path) || !fs.statSync(path, { throwIfNoEntry: false })?.isFIFO()) return undefined;
  const { Socket } = await import('node:net');
  const fd = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
  return new Socket({ fd, readable: true, writable: false });
}

async function readAhead(stream: Readable): Promise<Input> {
  const rest: Input = stream[Symbol.asyncIterator]();
  const ahead: Buffer[] = [];
  for (
    let held = 0, piece;
    held < READ_AHEAD_BYTES && (piece = (await rest.next()).value);
    held += piece.length
  )
    ahead.push(piece);
  ahead.reverse();
  return {
    next: () => (ahead.length > 0 ? Promise.resolve({ value: ahead.pop()! }) : rest.next()),
    return: () => (stream.destroy(), Promise.resolve({ done: true, value: undefined })),
  };
}
