/** Undoes gzip, xz or zstd, through any number of streams in a row. Nothing but zeros may follow the last. */
import { hasCode, InodefsError } from '../../errors.js';
import { TAR_BLOCK, TarHeader } from '../header.js';
import { decodeGzip, decodeXz, decodeZstd, skipZstdFrame } from './decoders.js';
import { EndOfInput, Input } from './input.js';

const FORMATS = [
  { tool: 'gzip', magic: /^1f8b/, decode: decodeGzip },
  { tool: 'xz', magic: /^fd377a585a00/, decode: decodeXz },
  { tool: 'zstd', magic: /^28b52ffd/, decode: decodeZstd },
  { tool: 'zstd', magic: /^5.2a4d18/, decode: undefined },
];
const LONGEST_MAGIC = 6;

async function formatAhead(input: Input) {
  const start = (await input.peek(LONGEST_MAGIC)).toString('hex', 0, LONGEST_MAGIC);
  return FORMATS.find(({ magic }) => magic.test(start));
}

/** What is not compressed passes as it is. `name` is for errors. */
export async function* decompress(source: AsyncIterable<Buffer>, name: string): AsyncGenerator<Buffer, void> {
  const input = new Input(source);
  // A tar starts with a name, which may look like any magic number.
  const head = Buffer.concat([await input.peek(TAR_BLOCK)], TAR_BLOCK);
  let format = new TarHeader(head).intact ? undefined : await formatAhead(input);
  if (!format) return yield* input.rest();
  const refusal = (problem: string) => new InodefsError('EINVAL', `${name} is ${problem}`);
  while (format) {
    const { tool, decode } = format;
    try {
      if (decode) yield* decode(input);
      else await skipZstdFrame(input);
    } catch (error) {
      if (error === input.failure || hasCode(error, 'ERR_MODULE_NOT_FOUND')) throw error;
      if (error instanceof EndOfInput || hasCode(error, 'Z_BUF_ERROR'))
        throw refusal(`truncated: its ${tool} stream has no end`);
      throw refusal(`damaged: ${tool} reports ${error instanceof Error ? error.message : String(error)}`);
    }
    if (!(await skipPadding(input))) return;
    format = await formatAhead(input);
    if (!format) throw refusal(`damaged: what follows its ${tool} stream is not compressed`);
  }
}

/** Returns whether anything follows. */
async function skipPadding(input: Input): Promise<boolean> {
  for (let bytes; (bytes = await input.peek()).length > 0;) {
    const end = bytes.findIndex((byte) => byte !== 0);
    input.drop(end < 0 ? bytes.length : end);
    if (end >= 0) return true;
  }
  return false;
}
