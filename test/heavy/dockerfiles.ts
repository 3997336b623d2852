// Dockerfiles that must give the same image here as with BuildKit. All share one context.

export const FILES = {
  "a.txt": "a\n",
  "b.txt": "b\n",
  ".hidden": "hidden\n",
  "with space.txt": "space\n",
  "naïve/日本語.txt": "unicode\n",
  "src/main.js": "main\n",
  "src/lib/util.js": "util\n",
  "src/lib/notes.md": "notes\n",
  "other/lib/more.js": "more\n",
  "run.sh": "#!/bin/sh\necho ran\n",
  "ignored/skip.txt": "skip\n",
  "ignored/keep.txt": "keep\n",
  "deep/x/debug.log": "log\n",
  "fake.tar.gz": "not an archive\n",
  "odd[1].txt": "brackets\n",
  ".dockerignore": "# comment\nignored\n!ignored/keep.txt\n**/*.log\n",
};

export const SCRIPT = `chmod 4755 run.sh; chmod 700 src/lib; chmod 750 src; chown -R 1234:1234 src; mkdir empty links
  ln -s ../a.txt links/relative; ln -s /b.txt links/absolute; ln -s nowhere links/dangling; ln -s src src-link
  ln -s ../../../../a.txt links/above; ln b.txt hard.txt
  tar --owner=7 --group=8 -cf plain.tar src links; gzip -nk plain.tar; bzip2 -k plain.tar; xz -k plain.tar
  cp plain.tar.gz archive.bin; gzip -n < a.txt > text.gz`;

const USERS = `RUN echo app:x:1000:2000::/home/app:/bin/sh >> /etc/passwd && printf 'app:x:2000:\\nstaff:x:50:app\\n' >> /etc/group`;
const r = String.raw;

/** By name: the text, then flags. `$WEB` stands for a server of the context, and `$REPO` for one of a repository. */
export const DOCKERFILES = {
  "every setting": [
    `FROM busybox
MAINTAINER The Project
LABEL a=b "c d"="e f" org.example.empty=""
EXPOSE 80 53/udp 8000-8002/TCP
VOLUME /data /more
VOLUME ["/with space"]
USER 1:2
STOPSIGNAL SIGQUIT
HEALTHCHECK --interval=1m30s --timeout=3s --start-period=5s --start-interval=500ms --retries=4 CMD wget -q localhost || exit 1
ENTRYPOINT ["/bin/echo", "a b"]
CMD ["c"]`,
    "--label=given=yes",
  ],
  "shell forms": [
    `FROM busybox
SHELL ["/bin/sh", "-euc"]
RUN echo $0 > /shell
RUN ["touch", "/exec $form"]
CMD echo "$HOME" 'x'
ENTRYPOINT exec top -b
HEALTHCHECK NONE`,
  ],
  "an entrypoint drops the inherited command": ["FROM busybox AS a\nCMD x\nFROM a\nENTRYPOINT [not json]"],
  "empty lists": ['FROM busybox\nENTRYPOINT []\nCMD []\nHEALTHCHECK CMD ["a", "b"]'],
  "quoting in ENV": [
    r`FROM busybox
ENV a=1 b="two words" c='$a' d=one\ two e="q\"q" f= g="\n"
ENV legacy  some "quoted"   words
ENV a=2 h=$a PATH=/opt:$PATH
ENV i=$a-\$a j="$b"'$b'
RUN env | sort > /env`,
  ],
  "variable modifiers": [
    "FROM busybox\nENV p=a/b/c.tar.gz e=\nENV a=${u:-d} b=${e:-d} c=${e-d} d=${p:+y} f=${u+y} g=${p#*/} h=${p##*/} i=${p%.*} j=${p%%.*} k=${p/./_} l=${p//./_} m=${u:-${p}} n=5$",
  ],
  "ARG scopes": [
    `ARG BASE=busybox
ARG GLOBAL=g HIDDEN=h
FROM $BASE AS one
ARG GLOBAL GIVEN=default UNSET LOCAL=$GLOBAL-l
ARG TARGETOS TARGETARCH TARGETPLATFORM
RUN env | sort > /one
FROM one
RUN env | sort > /two
ENV GIVEN=env
ARG LOCAL=again
RUN env | sort > /three`,
    "--build-arg=GIVEN=flag",
    "--build-arg=UNDECLARED=x",
    "--build-arg=HTTP_PROXY=http://127.0.0.1:1",
  ],
  "ARG after ENV": ["FROM busybox\nENV a=env b=env\nARG a=arg b\nLABEL l=$a$b\nRUN echo $a $b > /f"],
  "working folders": [
    `FROM busybox
${USERS}
WORKDIR /a/b/
WORKDIR ../c
ENV d=d
USER app
WORKDIR $d/e
RUN id > id; pwd >> id; echo $HOME >> id
COPY a.txt .
COPY b.txt sub/
USER 5
WORKDIR /five
USER app:staff
WORKDIR /last/`,
  ],
  "the whole context": ["FROM scratch\nCOPY . /app"],
  "files and folders": [
    `FROM busybox
COPY a.txt /renamed
COPY a.txt b.txt /both/
COPY a.txt /tmp
COPY src /into/new
COPY src/ other/ /merged/
COPY empty /empty
COPY ["with space.txt", "/with space/"]
COPY naïve /ünï
COPY ../../a.txt /above
COPY /src/lib/../main.js /x/y/z.js
COPY src /etc`,
  ],
  wildcards: [
    `FROM scratch
COPY *.txt /txt/
COPY ?.txt /one/
COPY */lib/*.js /js/
COPY [ab].tx[^x] /class/
COPY odd[[]1].txt /odd/
COPY sr* /folders/
COPY nothing* a.txt /some/
COPY nothing* /none/
COPY .h* /dot/
COPY ?.txt /last`,
  ],
  symlinks: [
    `FROM busybox
RUN mkdir /real && ln -s real /link && ln -s /real/file /to-file && ln -s /made/later /to-nothing
COPY links /links
COPY links/relative links/absolute links/above /followed/
COPY src-link /through
COPY src-link/main.js /link/
COPY a.txt /to-file
COPY b.txt /to-nothing/`,
  ],
  chown: [
    `FROM busybox
${USERS}
ARG who=app
COPY --chown=app a.txt /name/a
COPY --chown=$who:staff src /pair/src
COPY --chown=12 a.txt /number
COPY --chown=1000 a.txt /known-number
COPY --chown=12:34 src /tmp/
COPY --chown=app:7 links /links`,
  ],
  chmod: [
    `FROM scratch
COPY --chmod=700 a.txt /a
COPY --chmod=0640 src /src
COPY --chmod=600 a.txt /x/y/a
COPY --chmod=600 a.txt /z/
COPY --chmod=4755 --chown=1:1 b.txt /b`,
  ],
  "symbolic chmod": [
    "FROM scratch\nCOPY --chmod=u=rwX,go=rX src /src\nCOPY --chmod=+x a.txt /d/\nCOPY --chmod=g+w,o-r b.txt /b",
  ],
  link: [
    `FROM busybox
RUN mkdir -m 700 /real /kept && ln -s real /link && touch /kept/old
COPY --link a.txt /link/a
COPY --link src /kept
COPY --link --chown=3:4 b.txt /new/b`,
  ],
  archives: [
    `FROM busybox
ADD plain.tar /plain
ADD plain.tar.gz /gz/
ADD plain.tar.bz2 plain.tar.xz /two/
ADD archive.bin /by-content
ADD --chown=5:6 plain.tar /owned/
ADD fake.tar.gz text.gz /not-archives/
COPY plain.tar /copied/`,
  ],
  URLs: [
    `FROM scratch
ADD $WEB/a.txt /named
ADD $WEB/plain.tar.gz?query=1 a.txt /folder/
ADD --chmod=644 --chown=1:2 $WEB/with%20space.txt /flags/
ADD --checksum=sha256:87428fc522803d31065e7bce3cf03fe475096631e5e07bbd7a0fde60c4cf25c7 $WEB/a.txt /checked
ADD --unpack $WEB/plain.tar.gz /unpacked`,
  ],
  git: ["FROM scratch\nADD $REPO/repo.git /all\nADD $REPO/repo.git#v1:sub /sub"],
  stages: [
    `FROM busybox AS Tools
RUN mkdir -p /out/d && echo t > /out/d/t && chown -R 9:9 /out && ln /out/d/t /out/hard && mkfifo /out/fifo
FROM busybox AS unused
RUN false
FROM scratch AS files
COPY a.txt /
FROM busybox AS final
COPY --from=tools /out /out
COPY --from=2 / /second/
COPY --from=TOOLS --chown=0:0 out/d/* /wild/
COPY --from=busybox:latest /etc/passwd /from-image
FROM busybox
RUN false`,
    "--target=final",
  ],
  "a whole stage onto scratch": [
    'FROM busybox AS a\nRUN echo x > /x && rm /bin/ls\nFROM scratch\nCOPY --from=a / /\nCMD ["sh"]',
  ],
  deletions: [
    `FROM busybox
RUN mkdir -p /a/b /c /d && touch /a/b/1 /a/2 /c/3 /d/4 /f
RUN rm -r /a/b /bin/vi /c /f && mkdir /c /f && touch /c/new && mv /d /e
RUN rm -r /a && ln -s c /a && chmod 1777 /c && chown 3 /e/4`,
  ],
  "RUN heredocs": [
    `FROM busybox
RUN <<EOF
echo one > /one
# a comment
echo $((1 + 1)) >> /one
EOF
RUN cat <<A > /a && cat <<-'B' > /b
$HOME
A
\t$HOME
\tB
RUN <<EOF
#!/bin/awk -f
BEGIN { print "awk" > "/awk" }
EOF`,
  ],
  "COPY heredocs": [
    `FROM scratch
ARG v=value
COPY <<EOF /expanded
$v "$v" '$v' \\$v a\\nb
EOF
COPY <<'EOF' /literal
$v
EOF
COPY --chmod=755 <<-one <<two a.txt /many/
\t1
\tone
2
two`,
  ],
  "bind, cache and tmpfs mounts": [
    `FROM busybox AS a
RUN echo a > /from-a
FROM busybox
WORKDIR /w
RUN --mount=target=/ctx cat /ctx/a.txt > /1 && ls /ctx/ignored >> /1 && ! touch /ctx/x
RUN --mount=source=src,target=rel,rw touch rel/new && ls rel > /2
RUN --mount=from=a,source=/from-a,target=/deep/er/file cat /deep/er/file > /3
RUN --mount=type=cache,target=/var/cache/x,uid=3,mode=0700 echo c > /var/cache/x/f && stat -c '%u %a' /var/cache/x > /4
RUN --mount=type=cache,id=/var/cache/x,target=/y,uid=3,mode=0700 cat /y/f > /5
RUN --mount=type=cache,from=a,source=/etc,target=/seeded,sharing=locked cat /seeded/group > /6
RUN --mount=type=tmpfs,target=/t,size=1m touch /t/x && df /t | awk 'END { print $2 }' > /7`,
  ],
  secrets: [
    `FROM busybox
RUN --mount=type=secret,id=token md5sum /run/secrets/token > /1 && stat -c '%u %a' /run/secrets/token >> /1
RUN --mount=type=secret,id=token,target=/root/.token,uid=5,mode=0440 stat -c '%u %a' /root/.token > /2
RUN --mount=type=secret,id=token,env=TOKEN echo "$TOKEN" | md5sum > /3 && test ! -e /run/secrets/token
RUN --mount=type=secret,id=absent test ! -e /run/secrets/absent`,
    "--secret=id=token,src=a.txt",
  ],
  "networks and limits": [
    `FROM busybox
RUN --network=none ls /sys/class/net | grep -c eth > /none || true
RUN grep -c '127.0.0.9.*extra' /etc/hosts > /hosts; hostname > /hostname; ulimit -n > /files; df /dev/shm | awk 'END { print $2 }' > /shm`,
    "--add-host=extra:127.0.0.9",
    "--ulimit=nofile=300:400",
    "--shm-size=5m",
  ],
  ONBUILD: [
    `FROM busybox AS tool
RUN echo t > /t
FROM busybox AS base
ONBUILD ARG v=1
ONBUILD ENV e=$v
ONBUILD COPY a.txt /on/
ONBUILD COPY --from=tool /t /on/
ONBUILD RUN <<EOF
echo $e > /on/run
EOF
FROM base
ONBUILD run echo   later`,
  ],
  "named contexts": [
    `FROM busybox AS replaced
RUN false
FROM alias
COPY --from=extra lib /lib2
COPY --from=replaced . /replaced
RUN --mount=from=extra,target=/m ls /m > /listing`,
    "--build-context=extra=src",
    "--build-context=replaced=other",
    "--build-context=alias=docker-image://busybox",
  ],
  "the escape directive": ["# escape=`\nFROM busybox\nENV path=c:\\dir `\n  b=`$x\nRUN echo a `\n  b\\c > /f"],
  "an untidy file": [
    "\uFEFF  from busybox as a\r\n\r\n\tenv\ta=1 \\  \r\n  # comment\r\n\r\n  b=2\r\nRun echo $a \\\r\n  $b '#x' > /f \r\ncmd [\"x\"]  \r\n",
  ],
  "volumes keep what RUN writes": ["FROM busybox\nVOLUME /v\nRUN mkdir -p /v && echo x > /v/f"],
  "settings on scratch": ["FROM scratch\nCOPY a.txt a\nLABEL a=b"],
  "platform arguments": [
    "FROM --platform=$BUILDPLATFORM busybox\nARG BUILDPLATFORM TARGETVARIANT\nLABEL p=$BUILDPLATFORM/$TARGETVARIANT",
  ],
  exclude: ["FROM scratch\nCOPY --exclude=**/*.md --exclude=main.js src /src"],
};
