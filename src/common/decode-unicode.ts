/** Decodes text as editors and shells save it: UTF-8 or UTF-16, with or without a byte-order mark. */

/** Node's `TextDecoder` refuses 256 MiB of UTF-16 in one call, and an LDIF file may be larger. */
const CHUNK_BYTES = 16 * 1024 * 1024;

/**
 * `ldifde -u` and PowerShell's `>` write UTF-16. Without a byte-order mark, it is recognised by the NUL byte in its
 * first character, which is ASCII in every format that the gateway reads.
 */
export function detectEncoding([first, second]: Buffer): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}

/** Drops a byte-order mark. Invalid bytes throw a `TypeError`, or with `fatal: false` become U+FFFD. */
export function decodeUnicode(bytes: Buffer, { fatal = true } = {}): string {
  const decoder = new TextDecoder(detectEncoding(bytes), { fatal });
  let text = '';
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
    text += decoder.decode(bytes.subarray(at, at + CHUNK_BYTES), { stream: true });
  }
  return text + decoder.decode();
}
