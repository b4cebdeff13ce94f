/** The `controls` argument of a mutation. */

import type { InputObjectRef } from '@pothos/core';
import { DirgraphError, quote } from '../../common/errors.js';
import type { WriteControl } from '../../directory/writer.js';
import type { Types } from '../builder.js';

export interface ControlInput {
  readonly oid: string;
  readonly critical?: boolean | null;
  readonly value?: string | null;
}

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
  return inputs.map(({ oid, critical, value }) => {
    if (!allowed.includes(oid)) {
      throw new DirgraphError(
        'FORBIDDEN',
        `The control ${quote(oid)} is not allowed on writes. Leave it out, or list it in ldap.allowedWriteControls.`,
      );
    }
    return {
      oid,
      critical: critical ?? false,
      value: typeof value === 'string' ? Buffer.from(value, 'base64') : undefined,
    };
  });
}
