/** Whether a header such as `x-dirgraph-fresh` turns its option on. */
export function isOn(header: string | undefined): boolean {
  return header !== undefined && /^(1|true|yes|on)$/i.test(header);
}
