/**
 * Replaces control characters, so that text from a directory or a file cannot send escape sequences to the terminal.
 */
export function oneLine(text: string): string {
  return text.replace(/\p{Cc}/gu, ' ');
}
