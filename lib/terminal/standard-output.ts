/** Standard output, as a stream that loses no failure. */
import fs from 'node:fs';
import { Writable } from 'node:stream';

export const STANDARD_OUTPUT = 1;

let stream: (Writable & { readonly isTTY?: boolean }) | undefined;

export function standardOutput(): NonNullable<typeof stream> {
  return (stream ??= fs.fstatSync(STANDARD_OUTPUT).isFile() ? fileStream() : process.stdout);
}

/** Node's own stream would take a short write to a file for a whole one. */
function fileStream(): Writable {
  return new Writable({
    write(chunk: Buffer, _encoding, done) {
      try {
        fs.writeFileSync(STANDARD_OUTPUT, chunk);
      } catch (error) {
        return done(error as Error);
      }
      done();
    },
  });
}
