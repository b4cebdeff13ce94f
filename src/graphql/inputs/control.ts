import type { WriteControl } from '../../directory/writer.js';

/** An LDAP control as a caller gives it, for a search or a write. Its value is in base64. */
export interface ControlInput {
  readonly oid: string;
  readonly critical?: boolean | null;
  readonly value?: string | null;
}

export function parseControl({ oid, critical, value }: ControlInput): WriteControl {
  return {
    oid,
    critical: critical ?? false,
    value: typeof value === 'string' ? Buffer.from(value, 'base64') : undefined,
  };
}
