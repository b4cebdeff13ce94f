/** The same text with nothing around it. A slice would keep all of a request or an entry alive. */
export function detachString(text: string): string {
  return JSON.parse(JSON.stringify(text)) as string;
}
