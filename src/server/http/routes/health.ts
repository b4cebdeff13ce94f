/** The probes for an orchestrator or a load balancer. */
import type { Limits } from '../../pipeline/limits.js';
import { withTimeout } from '../../pipeline/timeout.js';
import type { GatewayRuntime } from '../../runtime.js';
import { jsonResponse } from '../responses.js';
import type { RouteHandler } from '../types.js';

/** `/healthz`: the process is running. */
export const livenessRoute: RouteHandler = () => jsonResponse(200, { status: 'alive' });

/** `/readyz`: the gateway can answer a query now. */
export function readinessRoute(runtime: GatewayRuntime, limits: Limits): RouteHandler {
  return async ({ controller }) => {
    await withTimeout(runtime.checkReady(), controller, limits);
    return jsonResponse(200, { status: 'ready' });
  };
}
