/** The `controls` argument of a mutation. */

import type { InputObjectRef } from '@pothos/core';
import { DirgraphError, quote } from '../../common/errors.js';
import type { WriteControl } from '../../directory/writer.js';
import type { Types } from '../builder.js';
import { type ControlInput, parseControl } from '../inputs/control.js';

export interface WriteControlOptions {
  readonly control: InputObjectRef<Types, ControlInput>;
  /** `ldap.allowedWriteControls` */
  readonly allowed: readonly string[];
}

export function parseWriteControls(
  inputs: readonly ControlInput[] | null | undefined,
  allowed: readonly string[],
): WriteControl[] | undefined {
  if (!inputs?.length) return undefined;
  return inputs.map((control) => {
    if (!allowed.includes(control.oid)) {
      throw new DirgraphError(
        'FORBIDDEN',
        `The control ${quote(control.oid)} is not allowed on writes. Leave it out, or list it in ldap.allowedWriteControls.`,
      );
    }
    return parseControl(control);
  });
}
