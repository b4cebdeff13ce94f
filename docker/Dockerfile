# From the root of the repository: docker build -f docker/Dockerfile -t dirgraph .

FROM node:24-alpine AS build
WORKDIR /app
COPY .npmrc package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:24-alpine
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json ./
COPY schema schema
COPY docker/health-check.js docker/
# Beyond loopback, the gateway starts only once `auth` says who may come in.
ENV NODE_ENV=production DIRGRAPH_SERVER_HOST=0.0.0.0
# The base image's `node`, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 4000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["node", "docker/health-check.js"]
ENTRYPOINT ["node", "dist/cli/main.js"]
CMD ["serve"]
