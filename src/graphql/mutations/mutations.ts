import type { TypeRefs } from '../type-refs.js';
import { addAccountMutations } from './account-mutations.js';
import { addChangePassword } from './change-password.js';
import { addEntryMutations } from './entry-mutations.js';
import { addMemberMutations } from './member-mutations.js';
import { addTypedMutations } from './typed-mutations.js';
import type { WriteControlOptions } from './write-controls.js';

/** All that `writes: true` adds to the schema. */
export function addMutations(refs: TypeRefs, controls: WriteControlOptions): void {
  addEntryMutations(refs, controls);
  addTypedMutations(refs);
  addMemberMutations(refs);
  addChangePassword(refs);
  addAccountMutations(refs);
}
