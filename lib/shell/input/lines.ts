/**
 * Reads lines of commands as people save them: UTF-8 or UTF-16, with or without a byte-order mark, and
 * with any system's line ends. Each line is handed on as soon as it is whole, so a pipe can converse.
 */
import { Failure } from '../failure.js';
import { textOf } from '../text.js';

const LONGEST_LINE = 2 ** 20;
const DOS_END_OF_FILE = '\x1a';

function utf16Order(start: Buffer): string | undefined {
  const [first, second] = start;
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : undefined;
}

async function* asUtf8(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let start: Buffer | undefined = Buffer.alloc(0);
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  for await (let chunk of input) {
    if (start) {
      chunk = start = Buffer.concat([start, chunk]);
      if (start.length < 2) continue;
      const encoding = utf16Order(start);
      if (encoding) decoder = new TextDecoder(encoding);
      start = undefined;
    }
    yield decoder ? Buffer.from(decoder.decode(chunk, { stream: true })) : chunk;
  }
  if (start) yield start;
}

export async function* readLines(input: AsyncIterable<Buffer>, name: string): AsyncGenerator<string> {
  let number = 1;
  const assertReadable = (line: string): void => {
    if (line.includes('\0')) throw new Failure('INVALID ARGUMENT', `${name} is not text in UTF-8 or UTF-16`);
    if (line.length > LONGEST_LINE)
      throw new Failure('INVALID ARGUMENT', `line ${number} of ${name} is too long: the limit is 1 MiB`);
  };
  const decode = (line: string): string => {
    assertReadable(line);
    number++;
    return textOf(Buffer.from(line, 'latin1'));
  };
  // One character a byte, until the line is whole.
  let rest = '';
  let afterReturn = false;
  for await (const chunk of asUtf8(input)) {
    const text = chunk.toString('latin1', afterReturn && chunk[0] === 0x0a ? 1 : 0);
    const lines = (rest + text).split(/\r\n?|\n/);
    afterReturn = text.endsWith('\r');
    rest = lines.pop()!;
    for (const line of lines) yield decode(line);
    if (rest.length > LONGEST_LINE) assertReadable(rest);
  }
  yield decode(rest.endsWith(DOS_END_OF_FILE) ? rest.slice(0, -1) : rest);
}
