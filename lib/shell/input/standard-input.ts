/** Standard input as the source of a one-shot copy. */
import fs from 'node:fs';

const READ_AHEAD_BYTES = 64 * 2 ** 20;

/**
 * Reads well ahead before it resolves, and so before the image is locked. The pipeline's first command may be
 * reading the same image: locked out, it would send nothing, and that nothing would replace the file.
 */
export async function openStandardInput(): Promise<AsyncIterator<Buffer, undefined>> {
  const status = fs.fstatSync(0);
  // To Node, these two are empty.
  const stream =
    status.isDirectory() || status.isBlockDevice() ? fs.createReadStream('', { fd: 0 }) : process.stdin;
  const rest: AsyncIterator<Buffer, undefined> = stream[Symbol.asyncIterator]();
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
