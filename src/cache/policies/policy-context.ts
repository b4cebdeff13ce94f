import type { Settings } from '../../config/settings.js';
import type { ServerInfo } from '../../directory/source.js';
import type { Entry } from '../../ldap/entry.js';
import type { Subschema } from '../../ldap/subschema.js';
import type { InvalidationLog } from '../invalidation/invalidation-log.js';
import type { DynamicGroups } from './dynamic-groups.js';

/** What every cache policy is made with. */
export interface PolicyContext {
  /** Stands for the directory and the bind identity. Only equal identity keys share values. */
  readonly identityKey: string;
  readonly serverInfo: ServerInfo;
  readonly subschema: Subschema;
  readonly invalidationLog: InvalidationLog;
  readonly settings: Settings['cache'];
  readonly entryTtl: (entry: Entry) => number;
  /** Present if the server expands dynamic groups. */
  readonly dynamicGroups: DynamicGroups | undefined;
  /** Whether the server's `memberOf` may include the groups that an entry is in only through other groups. */
  readonly nestsMemberOf: boolean;
}
