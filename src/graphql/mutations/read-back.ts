import type { AuditTarget } from '../../directory/writer.js';
import type { MutationContext } from '../../graph/writes/mutation-context.js';
import { warnOfInvalidPhotos } from '../../graph/writes/photos.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError } from '../../common/errors.js';
import type { RequestContext } from '../context.js';
import { chargeBudget } from '../resolver.js';

/**
 * Writes, then reads the entry whose DN `work` returns. An error from a mutation must mean that its write failed, so an
 * entry that cannot be read back is null, with a warning.
 */
export async function writeAndRead(
  request: RequestContext,
  { typeName = 'Entry', ...auditTarget }: AuditTarget & { typeName?: string },
  work: (mutationContext: MutationContext) => Promise<Dn>,
): Promise<Entry | null> {
  const dn = await request.write(auditTarget, (mutationContext) =>
    work(withPhotoWarnings(mutationContext, auditTarget)),
  );
  const graph = request.noStaleGraph;
  let reason = 'It is not shown to you as it is now.';
  try {
    const entry = await graph.entry(dn);
    if (entry && graph.model.classes.is(entry, typeName)) return chargeBudget(request, entry);
  } catch (error) {
    if (!(error instanceof DirgraphError)) throw error;
    reason = error.message;
  }
  const message = `The entry ${auditTarget.dryRun ? 'could be' : 'was'} written, but cannot be read back. ${reason}`;
  graph.warn({ code: 'INCOMPLETE', message, dn: dn.text });
  return null;
}

function withPhotoWarnings({ graph, writer }: MutationContext, { dryRun }: AuditTarget): MutationContext {
  const write: MutationContext['writer']['write'] = async (command) => {
    const result = await writer.write(command);
    warnOfInvalidPhotos(graph, command, dryRun === true);
    return result;
  };
  return { graph, writer: { write } };
}

export const IF_VERSION =
  "Write only if this is still the entry's `version`. Otherwise fail with `CONFLICT`.";

export const DRY_RUN = {
  defaultValue: false,
  description: 'Check the rules, the schema and that entries exist, and write nothing.',
};
