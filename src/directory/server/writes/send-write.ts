import { DirgraphError, hasCode, quote } from '../../../common/errors.js';
import type { Write } from '../../writer.js';
import type { Control, LdapResult } from '../../../ldap-client/responses.js';
import { RESULT } from '../../../ldap-client/result-codes.js';
import type { SearchRunner } from '../search-runner.js';
import { toWriteError } from './write-errors.js';
import { updateRequest } from './update-requests.js';

/** Sends one write, once, to the first healthy server. Resolves to the result, even if that is a refusal. */
export function sendWrite(
  { endpoint, readContext }: SearchRunner,
  write: Write,
  control?: Control,
): Promise<LdapResult> {
  const plain = updateRequest(write, endpoint.serverInfo);
  const { writeControls = [], onResponseControl } = readContext;
  // A server may refuse a request that has one control twice.
  const own = [...(plain.controls ?? []), ...(control ? [control] : [])];
  const added = writeControls.filter(({ oid }) => !own.some((each) => each.oid === oid));
  const request = { ...plain, controls: [...own, ...added] };
  return endpoint.pool.write(async (channel) => {
    const startedAt = performance.now();
    try {
      // No abort signal is passed: the server might still apply an abandoned write, and nobody would know.
      const result = await channel.send(request);
      for (const { oid, value } of writeControls.length > 0 ? result.controls : [])
        onResponseControl?.({ operation: write.kind, oid, value });
      return result;
    } catch (error) {
      if (hasCode(error, 'LIMIT_EXCEEDED')) throw error;
      throw new DirgraphError(
        'OUTCOME_UNKNOWN',
        `No answer came from the directory, so ${quote(write.dn.text)} may or may not have been written. Read it before you try again.`,
      );
    } finally {
      const milliseconds = performance.now() - startedAt;
      const target = { base: write.dn.text, scope: 'base', filter: '', entries: 0 } as const;
      readContext.trace?.operations.push({ operation: write.kind, ...target, startedAt, milliseconds });
    }
  }, readContext);
}

/** Like `sendWrite`, but a refusal is thrown. */
export async function applyWrite(runner: SearchRunner, write: Write, control?: Control): Promise<LdapResult> {
  const result = await sendWrite(runner, write, control);
  if (result.code !== RESULT.success) throw toWriteError(write, result, runner.endpoint.serverInfo.subschema);
  return result;
}
