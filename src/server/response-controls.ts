/** `extensions.controls`: the controls that the server returned for a request's own. */

import type { Settings } from '../config/settings.js';
import type { ResponseControl } from '../directory/source.js';

/** A paged search or a recursive delete is many requests, and each has its response. */
const MAX_CONTROLS = 100;

/** A response control may say anything about the directory, so it is passed on only if the operator has listed its OID. */
export function isListed({ operation, oid }: ResponseControl, { ldap }: Settings): boolean {
  return (operation === 'search' ? ldap.allowedControls : ldap.allowedWriteControls).includes(oid);
}

export class ResponseControls {
  readonly list: { operation: string; oid: string; value: string | null }[] = [];

  /** Beyond `MAX_CONTROLS` the oldest is dropped, as a search's last response is the one that holds its outcome. */
  add({ operation, oid, value }: ResponseControl): void {
    if (this.list.push({ operation, oid, value: value?.toString('base64') ?? null }) > MAX_CONTROLS)
      this.list.shift();
  }
}
