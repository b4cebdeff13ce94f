/**
 * Copies a string. V8 keeps a substring as a pointer into its parent, which would keep a whole request or entry
 * alive.
 */
export function detachString(text: string): string {
  return JSON.parse(JSON.stringify(text)) as string;
}
