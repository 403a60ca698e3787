#   docker build -t shunt .
#   docker run -p 6033:6033 -p 6090:6090 -v "$PWD/conf:/etc/shunt:ro" shunt
#
# conf/shunt.yaml must listen on 0.0.0.0; config/deploy has an example. Mount the folder, not the file,
# so that the proxy sees a save.

FROM node:24-slim AS build
WORKDIR /src
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json LICENSE ./
COPY config config
COPY proxy proxy
# The image holds what the npm package holds, with the locked dependencies.
RUN npm pack && mkdir app && tar xzf shunt-proxy-*.tgz --strip-components=1 -C app
RUN cp package-lock.json app && cd app && npm ci --omit=dev --ignore-scripts

FROM node:24-slim
COPY --from=build /src/app /opt/shunt
RUN chmod +x /opt/shunt/dist/proxy/cli/main.js && ln -s /opt/shunt/dist/proxy/cli/main.js /usr/local/bin/shunt
ENV NODE_ENV=production
# The image's `node` account, by number, so that Kubernetes can verify runAsNonRoot.
USER 1000:1000
WORKDIR /etc/shunt
EXPOSE 6033 6090
ENTRYPOINT ["shunt"]
CMD ["serve", "--config", "/etc/shunt/shunt.yaml"]
