/**
 * Names are bytes, and commands are text. A byte that is not part of valid UTF-8 travels through
 * the text as a lone surrogate, U+DC80 to U+DCFF, so no name changes on its way in or out.
 */
import { isUtf8 } from 'node:buffer';

const ESCAPE_BASE = 0xdc00;
const LONGEST_SEQUENCE = 4;
/** In Unicode mode, the half of a proper pair does not match. */
export const STRAY_BYTE = /([\udc80-\udcff])/u;

export function textOf(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = '';
  for (let at = 0, length; at < bytes.length; at += length) {
    for (length = 1; length <= LONGEST_SEQUENCE && !isUtf8(bytes.subarray(at, at + length));) length++;
    if (length <= LONGEST_SEQUENCE) {
      text += bytes.toString('utf8', at, at + length);
    } else {
      text += String.fromCharCode(ESCAPE_BASE + bytes[at]);
      length = 1;
    }
  }
  return text;
}

export function bytesOf(text: string): Buffer {
  const parts = text.split(STRAY_BYTE);
  if (parts.length === 1) return Buffer.from(text);
  return Buffer.concat(
    parts.map((part, index) => (index % 2 ? Buffer.of(part.charCodeAt(0) - ESCAPE_BASE) : Buffer.from(part))),
  );
}

/** Harmless on a terminal, and the shell reads it back as the same bytes. */
export function escapeText(text: string): string {
  return text.replace(/[\\\p{Cc}\p{Cs}\p{Bidi_Control}]/gu, (character) =>
    character === '\\' ? '\\\\' : bytesOf(character).toString('hex').replace(/../g, '\\x$&'),
  );
}
