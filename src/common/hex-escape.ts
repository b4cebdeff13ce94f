/** A character below U+0100 as a backslash and two hex digits, as DNs and filters escape it: `*` is `\2a`. */
export function hexEscape(char: string): string {
  return `\\${char.charCodeAt(0).toString(16).padStart(2, '0')}`;
}
